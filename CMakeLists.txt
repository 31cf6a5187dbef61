cmake_minimum_required(VERSION 3.16)
project(safe_cbf_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Posterior.msg
  msg/SafeControl.msg
  msg/TrackedObstacles.msg
  DEPENDENCIES builtin_interfaces std_msgs
)

# CMake refuses to export an include folder that lies in the source tree, as NumPy's does under
# .venv/. Nothing that links to the messages needs it.
if(TARGET ${PROJECT_NAME}__rosidl_generator_py)
  set_property(TARGET ${PROJECT_NAME}__rosidl_generator_py PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
endif()

# The messages already claim the Python package's name, so ament_python_install_package would
# clash. The sources go into the same folder, after them, replacing their empty __init__.py.
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME}/
  DESTINATION ${python_dir}/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE
  PATTERN "*.pyc" EXCLUDE
)

install(PROGRAMS
  scripts/demo
  scripts/diff_drive_sim
  scripts/example_controller
  scripts/learner
  scripts/pendulum_sim
  scripts/safe-cbf
  scripts/safety_filter
  scripts/warehouse_sim
  DESTINATION lib/${PROJECT_NAME}
)
install(PROGRAMS scripts/safe-cbf DESTINATION bin)
install(DIRECTORY config launch rviz
  DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE
  PATTERN "*.pyc" EXCLUDE
)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test
    WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}
    TIMEOUT 3600
  )
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
