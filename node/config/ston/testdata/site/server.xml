<?xml version="1.0" encoding="UTF-8"?>
<Server>
  <Host>
    <Name>seoul-7</Name>
    <Admin>noc@news.example</Admin>
    <Manager Port="10041">
      <Allow>127.0.0.1</Allow>
      <Allow Role="Admin">198.51.100.8-15</Allow>
      <Allow Role="Looker">203.0.113.0/24</Allow>
    </Manager>
    <SNMP Port="161" Status="Inactive"/>
  </Host>
  <Cache>
    <!-- 저장 공간 -->
    <Storage DiskFailSec="120" DiskFailCount="10" OnCrash="hang">
      <Disk Quota="2">/srv/ssd0</Disk>
    </Storage>
    <Freshness>3</Freshness>
    <EmergencyMode>OFF</EmergencyMode>
  </Cache>
  <VHostDefault>
    <Options>
      <TTL Priority="cc_nostore, custom, cc_nocache, cc_smaxage, cc_maxage, rescode">
        <Res2xx Ratio="20" Max="6hours">15mins</Res2xx>
        <Res3xx>300</Res3xx>
        <Res4xx>45</Res4xx>
      </TTL>
      <RootHardPurge>OFF</RootHardPurge>
      <ResCodeNoCtrlTarget>404</ResCodeNoCtrlTarget>
      <AccessControl Default="Allow" DenialCode="403">OFF</AccessControl>
    </Options>
    <OriginOptions>
      <ReceiveTimeout>20</ReceiveTimeout>
      <Recovery Cycle="10" Uri="/" ResCode="0" Log="ON">5</Recovery>
    </OriginOptions>
  </VHostDefault>
</Server>
