# One decision of the safety filter. It is published just after the command itself.

# The nominal command is certified and goes out unchanged.
string PASS="pass"
# The nearest certified command goes out.
string MODIFIED="modified"
# What goes out does not reach the asked probability.
string UNCERTIFIED="uncertified"
# Input is missing, stale or invalid, and the configured fallback goes out.
string FALLBACK="fallback"

std_msgs/Header header                # when the decision was made

string status                         # one of the four above, always about `command`
string reason
float64 probability                   # that all conditions hold throughout `hold`, under the model
float64 hold                          # seconds
builtin_interfaces/Time next_trigger  # the next decision comes no later than this

float64[] command                     # what went out, in the order of system.controls
float64[] nominal                     # the latest valid nominal command; empty if there is none
string[] barrier_names
float64[] barrier_values              # h(x); negative outside the safe set

bool shadow                           # true: the nominal command goes out unfiltered
string advised_status                 # in shadow mode, what enforcing would have reported
float64[] advised_command             # in shadow mode, what enforcing would have sent

builtin_interfaces/Time state_stamp   # of the latest valid state
builtin_interfaces/Time model_stamp   # of the latest state that the model in use had seen
uint64 model_samples                  # samples that the model in use had learned
