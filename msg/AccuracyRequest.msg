# Changes an agent's requirement while the controller runs.
string id
float64 accuracy  # Metres RMS. Zero returns to the site file's value.
