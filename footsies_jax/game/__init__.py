"""One 60 Hz frame of Footsies. Every function is elementwise, so any batch shape works."""
