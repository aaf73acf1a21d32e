"""What transitions and an emission must provide. Everything above them is written on these."""
