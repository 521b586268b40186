"""Results as files. No other package writes them."""
