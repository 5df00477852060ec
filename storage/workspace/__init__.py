"""The workspace: the folder that holds a daily job's settings, inputs, plans and state.

Start reading at `folder.py`. These terms recur throughout the package:

- The inbox is the folder in which the operator puts response files and fleet files.
- The store is the folder of private state. It holds the ledger, the journal and the outbox.
- The ledger records the ingested files, the journal the planned days, and the outbox what MLflow was sent.
- A fingerprint is a short hash, by which a change in the data is detected.
- A network is a city's zones, slots and arcs, without its costs or its fleet.
- A day counts if the learner may use it: it has responses, and is neither excluded nor set aside.
- A what-if is a second workspace that plans the history of its source again under other settings.
"""
