"""The catch to advise in the coming years, its alternatives, and why it differs from another."""
