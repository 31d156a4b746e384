"""Whether one method is better than another, with the seed as the unit."""
