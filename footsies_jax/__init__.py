from footsies_jax.env import Env, make
from footsies_jax.game.moves import Move
from footsies_jax.state import Action, State, TimeStep
