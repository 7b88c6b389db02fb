rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 5000000000
  files:
  - duration:
      nanoseconds: 5000000000
    message_count: 52
    path: all_on.mcap
    starting_time:
      nanoseconds_since_epoch: 1797821652126387456
  message_count: 52
  relative_file_paths:
  - all_on.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1797821652126387456
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 26
    topic_metadata:
      name: /power_command
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ros_locpower/msg/PowerCommand
      type_description_hash: 
        RIHS01_8096627eacdd2b1051edfe81fb09e737b03665d120df4b9aad329cd42962083b
  - message_count: 26
    topic_metadata:
      name: /agent_status
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ros_locpower/msg/AgentStatus
      type_description_hash: 
        RIHS01_2eaf47604fbcd9dc468d0b20765b82afbafd4abdca1213dc8d501ff7a6325a64
  version: 8
