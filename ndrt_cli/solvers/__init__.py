"""Pure numerics: no files, no printing, no pandas."""
