"""The user's own code: policies that are named by it, and the part of it that their files carry."""
