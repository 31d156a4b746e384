"""The record of a round, its files, and the datasets made from it."""
