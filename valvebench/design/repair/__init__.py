"""From a placement to a design that passes the check. Every step tries its ideas on the `Judge`.

1. `propose` gives designs to start from: the frozen optimum, that of a more `cautious` problem,
   that under the `margins` for other days and fire, and a `shortlist` of valves to add.
2. `raising` lifts one design's settings until it holds. `race` runs two such repairs side by side.
3. `polish` lowers the settings again, drops valves that gain nothing, and sets standby values.
4. `choose` runs those three within a budget, for each number of valves, and keeps the best.
5. `lasting` raises its settings again, if its tanks do not last a year.
"""
