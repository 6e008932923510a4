"""Config → instances → trials → stored rows → summaries."""
