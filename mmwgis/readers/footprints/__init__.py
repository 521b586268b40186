"""Buildings: from a layer's shapes and attributes to prisms on the site."""
