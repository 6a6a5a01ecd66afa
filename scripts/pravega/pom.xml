<!-- The jars of a Pravega server, fetched by ../install-tools. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>stackhasher</groupId>
  <artifactId>pravega-server</artifactId>
  <version>0.13.0</version>
  <packaging>pom</packaging>

  <!-- Pravega's own build forces these versions; Maven would pick older ones from its dependencies. -->
  <dependencyManagement>
    <dependencies>
      <dependency><groupId>io.netty</groupId><artifactId>netty-bom</artifactId><version>4.1.86.Final</version><type>pom</type><scope>import</scope></dependency>
      <dependency><groupId>io.grpc</groupId><artifactId>grpc-bom</artifactId><version>1.47.0</version><type>pom</type><scope>import</scope></dependency>
      <dependency><groupId>com.google.protobuf</groupId><artifactId>protobuf-java</artifactId><version>3.21.7</version></dependency>
    </dependencies>
  </dependencyManagement>

  <dependencies>
    <dependency>
      <groupId>io.pravega</groupId><artifactId>pravega-standalone</artifactId><version>${project.version}</version>
      <!-- Long-term storage other than the file system is not needed. -->
      <exclusions>
        <exclusion><groupId>org.apache.hadoop</groupId><artifactId>*</artifactId></exclusion>
        <exclusion><groupId>software.amazon.awssdk</groupId><artifactId>*</artifactId></exclusion>
        <exclusion><groupId>com.azure</groupId><artifactId>*</artifactId></exclusion>
        <exclusion><groupId>com.emc.ecs</groupId><artifactId>*</artifactId></exclusion>
        <exclusion><groupId>com.google.cloud</groupId><artifactId>*</artifactId></exclusion>
      </exclusions>
    </dependency>
  </dependencies>
</project>
