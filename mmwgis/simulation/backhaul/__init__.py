"""The whole network: which station feeds which, what each link carries, and what it all costs."""
