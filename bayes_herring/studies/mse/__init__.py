"""Management strategy evaluation: harvest rules tried in a closed loop."""
