# The learned dynamics. Each message is the whole model, so a lost one needs no repair.

std_msgs/Header header               # when it was published
builtin_interfaces/Time state_stamp  # of the latest state that the learner had seen

# The two parts of Posterior.to_wire(), for Posterior.from_wire().
string description
float64[] data
