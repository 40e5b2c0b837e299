"""`python -m bayes_fclust` is the command line."""

from bayes_fclust.cli import main

if __name__ == "__main__":
    main(prog_name="bayes-fclust")
