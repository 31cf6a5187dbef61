<?xml version="1.0"?>
<!-- A small arm of four joints, for `safe-cbf simulate arm`. At zero it points straight up. -->
<robot name="small_arm">
  <link name="base">
    <collision>
      <origin xyz="0 0 0.05"/>
      <geometry><cylinder radius="0.06" length="0.1"/></geometry>
    </collision>
  </link>
  <joint name="waist" type="revolute">
    <parent link="base"/>
    <child link="column"/>
    <origin xyz="0 0 0.1"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.0" upper="2.0" velocity="2.5" effort="30"/>
  </joint>
  <link name="column">
    <inertial>
      <origin xyz="0 0 0.06"/>
      <mass value="1.5"/>
      <inertia ixx="0.0024" ixy="0" ixz="0" iyy="0.0024" iyz="0" izz="0.0012"/>
    </inertial>
    <collision>
      <origin xyz="0 0 0.06"/>
      <geometry><cylinder radius="0.04" length="0.12"/></geometry>
    </collision>
  </link>
  <joint name="shoulder" type="revolute">
    <parent link="column"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0.12"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.5" upper="1.8" velocity="2.5" effort="40"/>
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0 0 0.17"/>
      <mass value="1.5"/>
      <inertia ixx="0.016" ixy="0" ixz="0" iyy="0.016" iyz="0" izz="0.0007"/>
    </inertial>
    <collision>
      <origin xyz="0 0 0.175"/>
      <geometry><cylinder radius="0.03" length="0.35"/></geometry>
    </collision>
  </link>
  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 0 0.35"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.8" upper="2.8" velocity="3.0" effort="20"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0 0 0.15"/>
      <mass value="1.0"/>
      <inertia ixx="0.0077" ixy="0" ixz="0" iyy="0.0077" iyz="0" izz="0.0003"/>
    </inertial>
    <collision>
      <origin xyz="0 0 0.15"/>
      <geometry><cylinder radius="0.025" length="0.3"/></geometry>
    </collision>
  </link>
  <joint name="wrist" type="revolute">
    <parent link="forearm"/>
    <child link="hand"/>
    <origin xyz="0 0 0.3"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1.8" upper="1.8" velocity="3.0" effort="8"/>
  </joint>
  <link name="hand">
    <inertial>
      <origin xyz="0 0 0.06"/>
      <mass value="0.4"/>
      <inertia ixx="0.0006" ixy="0" ixz="0" iyy="0.0005" iyz="0" izz="0.0002"/>
    </inertial>
    <collision>
      <origin xyz="0 0 0.06"/>
      <geometry><box size="0.03 0.06 0.12"/></geometry>
    </collision>
  </link>
  <joint name="tool_mount" type="fixed">
    <parent link="hand"/>
    <child link="tool"/>
    <origin xyz="0 0 0.12"/>
  </joint>
  <link name="tool"/>
</robot>
