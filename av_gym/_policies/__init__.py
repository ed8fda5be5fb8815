"""Rules, trained agents and users' own policies behind one interface."""
