"""Sites, formulas, chains, classical networks and their exact solutions."""
