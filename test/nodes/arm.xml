<!-- The two links of config/arm.yaml, with friction and a payload that its prior lacks. -->
<mujoco>
  <option timestep="0.001" integrator="RK4"/>
  <default>
    <joint type="hinge" axis="0 1 0" damping="0.05"/>
    <geom contype="0" conaffinity="0"/>
  </default>
  <worldbody>
    <body>
      <joint name="shoulder"/>
      <geom type="cylinder" fromto="0 0 0 0 0 -0.5" size="0.01" mass="1"/>
      <body pos="0 0 -0.5">
        <joint name="elbow"/>
        <geom type="cylinder" fromto="0 0 0 0 0 -0.5" size="0.01" mass="1"/>
        <geom name="payload" type="sphere" pos="0 0 -0.5" size="0.04" mass="0.5"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor joint="shoulder"/>
    <motor joint="elbow"/>
  </actuator>
</mujoco>
