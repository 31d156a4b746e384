"""The paper's protocol: its runs, their matches, the figures and the report."""
