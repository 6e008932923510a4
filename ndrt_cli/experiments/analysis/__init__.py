"""What follows from stored rows: fitted curves, an adaptive plan, and agreement with ours."""
