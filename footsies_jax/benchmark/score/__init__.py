"""The score of a policy: how far attackers can exploit it, and how strong it is."""
