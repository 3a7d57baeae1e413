# Written by `barymesh deploy`, which replaces it when run again.
apiVersion: 1
