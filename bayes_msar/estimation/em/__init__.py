"""Maximum likelihood: EM from many starts, finished by a direct optimiser."""
