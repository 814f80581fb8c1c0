class Answering:
    """An advisor made from a function, which keeps all that it was given."""

    def __init__(self, answer):
        self.answer, self.seen = answer, []

    def advise(self, traffic):
        self.seen.append(traffic)
        return self.answer(traffic)
