"""One thin module a subcommand. Heavy imports happen only when it runs."""
