rosbag2_bagfile_information:
  compression_format: zstd
  compression_mode: file
  custom_data: null
  duration:
    nanoseconds: 15800000000
  files:
  - duration:
      nanoseconds: 15800000000
    message_count: 240
    path: bag.mcap.zstd
    starting_time:
      nanoseconds_since_epoch: 1700000000000000000
  message_count: 240
  relative_file_paths:
  - bag.mcap.zstd
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1700000000000000000
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 80
    topic_metadata:
      name: /r0/wheel_odom
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 80
    topic_metadata:
      name: /r0/ground_truth
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 80
    topic_metadata:
      name: /r0/ranges
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ros_locpower/msg/Ranges
      type_description_hash: 
        RIHS01_4e1a206352be70259abeb8ac2b7e6aa7c4cf26442b2b1f7203ffca4a0a73c31b
  version: 8
