"""`python -m bayes_herring` is the `bayes-herring` command."""

from bayes_herring.cli import main

if __name__ == "__main__":
    main()
