"""The only code that imports rclpy: messages in, `step`, messages out."""
