cmake_minimum_required(VERSION 3.21)
project(ros_locpower)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(std_msgs REQUIRED)

# The PyPI message wheels export include paths that exist only where they were built.
get_directory_property(imported IMPORTED_TARGETS)
list(FILTER imported INCLUDE REGEX "__rosidl_generator_py$")
foreach(target IN LISTS imported)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders)
    list(FILTER folders EXCLUDE REGEX "^/opt/python/")
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
  endif()
endforeach()

file(GLOB messages RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES builtin_interfaces std_msgs)

# rosidl has installed a Python package of this name, and ament refuses a second one,
# so our sources are laid over it.
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${python_dir}/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY launch config DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

# `ros2 run` looks in lib/ros_locpower. Each executable is the same stub under another name.
foreach(name locpower locpower_controller locpower_driver locpower_ekf locpower_monitor
    locpower_pilot locpower_robots locpower_tag locpower_uwb)
  install(PROGRAMS cmake/executable.py DESTINATION lib/${PROJECT_NAME} RENAME ${name})
endforeach()
install(PROGRAMS cmake/executable.py DESTINATION bin RENAME locpower)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test WORKING_DIRECTORY ${CMAKE_BINARY_DIR} TIMEOUT 900)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
