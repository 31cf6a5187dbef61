<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS settings for a learner on another machine, over a link that loses packets.
     Name this file in FASTRTPS_DEFAULT_PROFILES_FILE, for the learner and for the filter. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="lossy_link" is_default_profile="true">
    <rtps>
      <propertiesPolicy>
        <properties>
          <!-- One packet each, so that a loss costs that packet and not 64 kB. -->
          <property>
            <name>fastdds.max_message_size</name>
            <value>1400</value>
          </property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
  <data_writer profile_name="lossy_link_writer" is_default_profile="true">
    <times>
      <!-- A reader asks for what it lacks after a heartbeat, which otherwise comes every 3 s. -->
      <heartbeatPeriod>
        <sec>0</sec>
        <nanosec>100000000</nanosec>
      </heartbeatPeriod>
    </times>
  </data_writer>
</profiles>
