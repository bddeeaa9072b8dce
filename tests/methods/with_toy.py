"""`rankfill`, with one more line in the registry of methods."""

from solver.registry import METHODS, Registration

if __name__ == "__main__":
    METHODS["als"] = Registration("Toy ALS", "tests.methods.toy_method")

    from service.cli.main import main

    main()
