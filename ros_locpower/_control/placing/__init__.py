"""The three ways of giving an agent its ranges, behind one interface."""
