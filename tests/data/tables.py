"""A small study, spelled as a long and as a wide table."""

LONG = "subject,time,value\n007,-1,1.5\n007,0,2.25\n007,1,3\nZoë,-1,4.5\nZoë,1,1234.5\n"
WIDE = "id,day_-1,day_0,day_1\n007,1.5,2.25,3\nZoë,4.5,,1234.5\n"
ROWS = [("007", -1, 1.5), ("007", 0, 2.25), ("007", 1, 3), ("Zoë", -1, 4.5), ("Zoë", 1, 1234.5)]


def rows(curves):
    return list(curves.to_frame(covariates=False).itertuples(index=False, name=None))


def notes(curves):
    return "\n".join(curves.notes)


def column(name, cells, delimiter=","):
    """A table of one subject whose `time` or `value` column holds these cells."""
    other = "time" if name == "value" else "value"
    lines = [("subject", other, name), *(("A", str(at), cell) for at, cell in enumerate(cells))]
    return "".join(delimiter.join(line) + "\n" for line in lines)
