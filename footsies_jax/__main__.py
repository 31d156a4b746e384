from footsies_jax.cli import main

main()
