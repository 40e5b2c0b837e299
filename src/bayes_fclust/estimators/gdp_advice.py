def advice(draws, settings, curves):
    return []
