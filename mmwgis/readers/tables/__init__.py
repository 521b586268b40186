"""Tables as people have them: encodings, separators, headers, numbers and column names."""
