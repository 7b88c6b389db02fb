std_msgs/Header header
AgentAccuracy[] agents
