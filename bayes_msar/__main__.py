"""`python -m bayes_msar`."""

from bayes_msar.cli import main

if __name__ == "__main__":
    main(prog_name="bayes-msar")
