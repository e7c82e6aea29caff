"""ROS 2 bags, through rosbags."""
