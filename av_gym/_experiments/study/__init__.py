"""The experiments of the paper's section 5, and the one that it leaves open."""
