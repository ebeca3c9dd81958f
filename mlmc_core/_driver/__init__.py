"""What any scheme's run needs: the job, the ledger of samples, pilots, floors and limits.

Nothing here knows one scheme from another. `plan` lists what a scheme may do in its own way.
"""
