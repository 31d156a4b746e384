def idle(obs):
    return 0
