cmake_minimum_required(VERSION 3.21)
project(ros_locpower)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(std_msgs REQUIRED)
include(cmake/wheel_includes.cmake)

file(GLOB messages RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES builtin_interfaces std_msgs)

# rosidl has installed a Python package of this name, and ament refuses a second one,
# so our sources are laid over it.
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${python_dir}/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY launch config DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

# The ROS wheels have no tf2_msgs. Our spare is off every search path, so it cannot hide a real one.
find_package(tf2_msgs QUIET)
if(NOT tf2_msgs_FOUND)
  include(ExternalProject)
  set(stage ${CMAKE_CURRENT_BINARY_DIR}/tf2_msgs_stage)
  set(spare ${python_dir}/${PROJECT_NAME}/_spare/tf2_msgs)
  ExternalProject_Add(spare_tf2_msgs
    SOURCE_DIR ${CMAKE_CURRENT_SOURCE_DIR}/cmake/tf2_msgs
    CMAKE_ARGS -DBUILD_TESTING=OFF -DCMAKE_BUILD_TYPE=Release -DCMAKE_INSTALL_PREFIX=${stage}
      -DPython3_EXECUTABLE=${Python3_EXECUTABLE})
  install(DIRECTORY ${stage}/${python_dir}/tf2_msgs/ DESTINATION ${spare} PATTERN __pycache__ EXCLUDE)
  install(DIRECTORY ${stage}/lib/ DESTINATION ${spare} FILES_MATCHING PATTERN *.so PATTERN python* EXCLUDE)
endif()

# `ros2 run` looks in lib/ros_locpower. Each executable is the same stub under another name.
foreach(name locpower locpower_controller locpower_driver locpower_ekf locpower_localizer
    locpower_monitor locpower_pilot locpower_robots locpower_tag locpower_uwb)
  install(PROGRAMS cmake/executable.py DESTINATION lib/${PROJECT_NAME} RENAME ${name})
endforeach()
install(PROGRAMS cmake/executable.py DESTINATION bin RENAME locpower)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test WORKING_DIRECTORY ${CMAKE_BINARY_DIR} TIMEOUT 900)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
