"""The engines. Each works on any transitions and any emission."""
