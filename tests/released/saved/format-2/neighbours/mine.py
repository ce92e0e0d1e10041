from helper import after


def move_on(world, start=0):
    arm = start
    while True:
        outcome = yield arm
        if not outcome.reward:
            arm = after(arm, world.arms)
