"""The page on which people play, as a static site or through a local server."""
