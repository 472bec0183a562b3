"""Maximum likelihood with the models' own likelihoods, for one data set or thousands at once.

data -> `batch` -> `starts` -> `newton`, in `coordinates` -> `fits`; `sampling` draws data.
Stress levels are standardised throughout, in the data too.
"""
