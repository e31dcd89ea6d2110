"""What the scripts of several peers need to know about BSM1."""

COLUMNS = ("S_I", "S_S", "X_I", "X_S", "X_BH", "X_BA", "X_P", "S_O", "S_NO", "S_NH", "S_ND", "X_ND", "S_ALK")
CONSTANT = (30, 69.5, 51.2, 202.32, 28.17, 0, 0, 0, 0, 31.56, 6.95, 10.59, 7)
CONSTANT_FLOW = 18446


def effluent_values(stream):
    c = dict(zip(COLUMNS, stream, strict=False))
    bound = 0.08 * (c["X_BH"] + c["X_BA"]) + 0.06 * (c["X_P"] + c["X_I"])
    total = c["S_NH"] + c["S_NO"] + c["S_ND"] + c["X_ND"] + bound
    return {"effluent.NH4": c["S_NH"], "effluent.NOx": c["S_NO"], "effluent.TN": total}
