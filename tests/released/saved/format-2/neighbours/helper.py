def after(arm, arms):
    return (arm + 1) % arms
