# The learned dynamics: the whole model on `posterior`, and on `posterior_update` without the
# part that the last whole one had.

std_msgs/Header header               # when it was published
builtin_interfaces/Time state_stamp  # of the latest state that the learner had seen

# The two parts of Posterior.to_wire(), for Posterior.from_wire().
string description
float64[] data
